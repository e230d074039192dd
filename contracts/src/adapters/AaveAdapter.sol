// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {atLeastZero, IDebtAdapter, isTrial, netOf} from "./IAdapter.sol";

interface IReceiptToken {
    function UNDERLYING_ASSET_ADDRESS() external view returns (address);
    function POOL() external view returns (IPool);
    function balanceOf(address account) external view returns (uint256);
}

interface IPool {
    /// @dev The start of Aave v3's `ReserveData`: eight words of rates and settings, then the reserve's tokens.
    function getReserveData(address asset)
        external
        view
        returns (uint256[8] memory, address receipt, IERC20 stableDebt, IERC20 variableDebt);

    function getReserveNormalizedVariableDebt(address asset) external view returns (uint256);
}

/// @notice Counts a receipt token that stands one to one for what was supplied, as Aave's aTokens do, less what the
/// account has borrowed of the token from the same pool.
contract AaveAdapter is IDebtAdapter {
    address public immutable token;
    address public immutable source;
    /// @notice 0 for a receipt token that names no pool, and so no debt.
    IPool public immutable pool;
    IERC20 private immutable stableDebt;
    IERC20 private immutable variableDebt;

    error UnknownReserve(address receipt);

    constructor(IReceiptToken receipt) {
        token = receipt.UNDERLYING_ASSET_ADDRESS();
        source = address(receipt);
        try receipt.POOL() returns (IPool lender) {
            pool = lender;
            address listed;
            (, listed, stableDebt, variableDebt) = lender.getReserveData(token);
            require(listed == source, UnknownReserve(source));
        } catch {}
    }

    function balanceOf(address account) external view returns (uint256) {
        return atLeastZero(netBalanceOf(account));
    }

    function netBalanceOf(address account) public view returns (int256) {
        return netOf(IReceiptToken(source).balanceOf(account), debtOf(account));
    }

    function countsDebt() external view returns (bytes4) {
        return address(pool) == address(0) ? bytes4(0) : this.countsDebt.selector;
    }

    function debtOf(address account) private view returns (uint256 owed) {
        if (address(pool) == address(0)) return 0;
        // The debt token asks this only for a debtor.
        if (isTrial(account)) pool.getReserveNormalizedVariableDebt(token);
        owed = variableDebt.balanceOf(account);
        // A pool with no stable rate may name no token for it.
        if (address(stableDebt) != address(0)) owed += stableDebt.balanceOf(account);
    }
}
