// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";

/// @notice Counts an account's tokens in one position outside its wallet.
/// @dev An adapter has no storage and no owner, and is no proxy. It reverts rather than guess.
interface IAdapter {
    /// @notice The account's tokens there, in satoshis, less any that it owes there, and at least 0.
    /// @dev The registry tries a new adapter by asking about itself: see `isTrial`.
    function balanceOf(address account) external view returns (uint256);

    /// @notice The token that it counts.
    function token() external view returns (address);

    /// @notice The contract whose logs name, in a topic, the accounts whose balance there may have changed.
    function source() external view returns (address);
}

/// @notice An adapter for a position that can owe the token.
interface IDebtAdapter is IAdapter {
    /// @notice `balanceOf`, but below 0 where the account owes more than it has there.
    function netBalanceOf(address account) external view returns (int256);

    /// @notice This call's own selector if `netBalanceOf` can be below 0. No fallback function gives that by chance.
    function countsDebt() external view returns (bytes4);
}

/// @dev In a trial an adapter makes every call that it skips for an account with no position, so that one which
/// would fail for holders alone is never listed.
function isTrial(address account) view returns (bool) {
    return account == msg.sender;
}

/// @dev The net of a position in a protocol that rounds.
function netOf(uint256 supplied, uint256 owed) pure returns (int256) {
    if (supplied == 0 && owed == 0) return 0;
    return SafeCast.toInt256(supplied + ROUNDING_ALLOWANCE) - SafeCast.toInt256(owed);
}

function atLeastZero(int256 net) pure returns (uint256) {
    return net < 0 ? 0 : uint256(net);
}

// What a position may lose to rounding and still count in full. Without it, supplying a whole balance to a
// vault that rounds down would leave the account a satoshi short, and a whole coin open to a rebalance.
uint256 constant ROUNDING_ALLOWANCE = 100;
