// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC4626} from "@openzeppelin/contracts/interfaces/IERC4626.sol";
import {IAdapter, isTrial, ROUNDING_ALLOWANCE} from "./IAdapter.sol";

/// @notice Counts the assets behind an account's shares of an ERC-4626 vault.
contract ERC4626Adapter is IAdapter {
    address public immutable token;
    address public immutable source;

    constructor(IERC4626 vault) {
        token = vault.asset();
        source = address(vault);
    }

    /// @dev Not `maxWithdraw`, which falls to 0 when the vault is paused or lent out.
    function balanceOf(address account) external view returns (uint256) {
        uint256 shares = IERC4626(source).balanceOf(account);
        if (isTrial(account)) IERC4626(source).convertToAssets(1);
        return shares == 0 ? 0 : IERC4626(source).convertToAssets(shares) + ROUNDING_ALLOWANCE;
    }
}
